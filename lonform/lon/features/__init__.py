"""What runs on a node: its properties, its programs and its application image."""
