"""The subscription, the policy and the user plane name no bearer. This joins them to sessions and bearers."""
