"""The Scapy shell, with the QoS layers, Scapy's GTP, PFCP and Diameter messages and analyze() loaded."""

import argparse
import inspect

from dissectors.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def _is_for_crafting(value: object, module: str) -> bool:
    """Layers, and functions such as AVP(). The module's field types would hide those of Scapy itself."""
    return getattr(value, "__module__", None) == module and (hasattr(value, "fields_desc") or inspect.isfunction(value))


def run(arguments: argparse.Namespace) -> int:
    from scapy.contrib import diameter, gtp, gtp_v2, pfcp
    from scapy.main import interact

    import scapy_layers
    from dissectors import analyze

    names: dict[str, object] = {"analyze": analyze}
    for module in (diameter, pfcp, gtp, gtp_v2):  # a name that several have is the last one's
        names[module.__name__.rpartition(".")[2]] = module
        names |= {name: each for name, each in vars(module).items() if _is_for_crafting(each, module.__name__)}
    names |= {name: getattr(scapy_layers, name) for name in scapy_layers.__all__}
    banner = 'qoshark layers are loaded. Try: EpsQos(qci=1, mbr_dl="384 kbps").show()'
    interact(mydict=names, argv=["qoshark"], mybanner=banner)
    return common.DONE
