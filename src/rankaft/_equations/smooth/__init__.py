"""The equation for rounded and interval times, with a smooth F̂."""
