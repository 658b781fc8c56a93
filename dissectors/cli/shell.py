"""The Scapy shell, with the QoS layers, Scapy's GTP messages and analyze() loaded."""

import argparse

from dissectors.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    from scapy.contrib import gtp, gtp_v2
    from scapy.main import interact

    import scapy_layers
    from dissectors import analyze

    names = {name: getattr(scapy_layers, name) for name in scapy_layers.__all__}
    banner = 'qoshark layers are loaded. Try: EpsQos(qci=1, mbr_dl="384 kbps").show()'
    interact(mydict=names | {"analyze": analyze, "gtp": gtp, "gtp_v2": gtp_v2}, argv=["qoshark"], mybanner=banner)
    return common.DONE
