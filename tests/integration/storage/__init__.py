"""What the tests of RDB and AOF files share."""
