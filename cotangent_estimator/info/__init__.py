"""`cotangent info`: what a recording holds."""
