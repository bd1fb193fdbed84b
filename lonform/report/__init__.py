"""Views of plans, audits and sites."""
