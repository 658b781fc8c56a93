"""A test network on paper: it writes the frames that its nodes would exchange. PLMN 001/01, addresses of RFC 5737."""
