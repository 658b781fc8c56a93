"""Do the user's packets keep to what was signalled?"""
