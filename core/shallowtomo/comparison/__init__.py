"""One protocol on several devices."""
