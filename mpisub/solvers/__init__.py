"""Selection algorithms and bounds. They see only machines and an oracle."""
