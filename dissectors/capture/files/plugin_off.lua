-- Loaded when qoshark itself runs tshark, so that an installed plugin stays idle.
_G.qoshark_is_off = true
