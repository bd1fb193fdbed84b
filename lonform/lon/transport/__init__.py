"""Links that carry LonTalk frames, and transactions over them."""
