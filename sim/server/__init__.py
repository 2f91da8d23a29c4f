"""Two key managers that serve keys over ETSI GS QKD 014."""
