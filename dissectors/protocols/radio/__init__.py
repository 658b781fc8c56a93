"""Between the radio side and the core: S1AP, NGAP, RANAP and Gb, and NAS inside RRC."""
