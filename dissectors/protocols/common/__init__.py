"""What several families of protocols need: addresses, causes, identities and QoS readings."""
