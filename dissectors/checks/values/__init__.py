"""Is a value allowed, whatever the other nodes have?"""
