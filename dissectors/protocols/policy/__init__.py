"""The subscription, the policy, and what the user plane is told."""
