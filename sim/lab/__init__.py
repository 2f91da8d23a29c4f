"""A laboratory's own records: reading them, Bell analysis, and keys."""
