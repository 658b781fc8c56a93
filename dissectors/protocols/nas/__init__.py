"""What the UE and the core say to each other, from 2G to 5G."""
