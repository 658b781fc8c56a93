"""From payloads to messages: the dissector table, and a folder for each family of protocols."""
