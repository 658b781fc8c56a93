"""What became of each request, and of each bearer?"""
