"""Do the nodes have the same values?"""
