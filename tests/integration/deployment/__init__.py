"""Tests of the package, the image and the compose files."""
