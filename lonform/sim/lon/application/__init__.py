"""What runs on simulated nodes."""
