"""From a read of the site to the edits that make its manifest say the same."""
