"""Sends the same seeded commands to Redoubt and to real servers, and compares what comes back."""
