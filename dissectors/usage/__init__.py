"""User-plane packets to counts and rates. `meter` takes them in, and `traffic` is what comes out."""
