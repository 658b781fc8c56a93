"""Random runs of the lab's procedures, sound or with one fault. For their rates, from the project's root:

python -m tests.checks.stories [RUNS]
"""

import sys
from random import Random

from captures.lab.chain import ChainUe
from captures.lab.eps import Ue, ambr, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms, profile
from captures.lab.policy import Policy
from captures.lab.trace import Trace, pcap
from tests.support import report_of

PAUSE_SECONDS = 15
HOP_NAMES = {
    "Gx": ["Gx"],
    "S5": ["S5/S8"],
    "S11": ["S11"],
    "S1": ["S1AP", "NAS"],
    "N2": ["NGAP", "NAS-5GS"],
    **dict.fromkeys(("N4", "Sxa", "Sxb"), ("PFCP",)),
    "Gn": ["GTPv1"],
    "Iu": ["RANAP", "SM"],
}
# Who is at fault if a hop has another value than the one before it. The gateway is, if it does not heed the policy.
SENDERS = {
    "Gx": ["PGW"],
    "S5": ["PGW"],
    "S11": ["SGW"],
    "S1": ["MME"],
    "N2": ["SMF", "AMF"],
    "N4": ["SMF"],
    "Sxa": ["SGW"],
    "Sxb": ["PGW"],
    "Gn": ["GGSN", "SGSN"],
    "Iu": ["SGSN"],
}
# The downlink tunnel end travels the other way.
TUNNEL_SENDERS = SENDERS | {"S11": ["MME"], "S5": ["SGW"], "Gn": ["SGSN"]}


class Recording(Trace):
    """Knows the step and the interface of each frame. The nodes on `withheld`, a step and an interface, send nothing."""

    def __init__(self, withheld=None):
        super().__init__(acknowledges=True)
        self.step, self.labels, self.withheld = 0, [], withheld

    def captures(self, interface):
        return (self.step, interface) != self.withheld

    def add(self, interface, frame, after=0.005):
        super().add(interface, frame, after)
        if self.captures(interface):
            self.labels.append((self.step, interface))


class Story:
    """Each step is a method that gets a rate in kbps. The tables say on which hops a step can go wrong."""

    changes = restatements = moves = {}  # of a rate; of a rate in force; of the downlink tunnel end

    def __init__(self, trace):
        self.trace, self.call = trace, None

    def open_steps(self):
        return [*self.always, *(self.in_call if self.call else ["start_call"])]

    def new_cell(self):
        return f"192.0.2.{100 + self.trace.step}"

    def misdirect(self):
        for name in ("downlink_end", "s5_end"):
            if end_of := getattr(self.ue, name, None):
                setattr(self.ue, name, lambda bearer, end_of=end_of: _other_teid(*end_of(bearer)))


def _other_teid(address, teid):
    return address, teid + 0x990000 if isinstance(teid, int) else b"\x99" + teid[1:]


class Eps(Story):
    always = ("change_ambr", "come_back", "hand_over", "switch_path")
    in_call = ("change_call", "end_call")
    changes = dict.fromkeys(("change_ambr", "start_call", "change_call"), ("Gx", "S5", "S11", "S1"))
    restatements = dict.fromkeys(("come_back", "hand_over"), ("S1",))
    moves = dict.fromkeys(("come_back", "hand_over", "switch_path"), ("S11",))
    has_cups = False

    def begin(self):
        self.ue = Ue(self.trace, has_cups=self.has_cups)
        self.policy, qos = Policy(self.trace, self.ue.imsi), {"qci": 9, **ambr("200M", "100M")}
        self.ue.begin_attach()
        self.ue.secure()
        self.policy.subscribe(self.ue.ue_ambr, internet=qos)
        self.policy.open_session("internet", self.ue.address(5), qos)
        self.ue.finish_attach(qos)

    def change_ambr(self, kbps):
        qos = ambr(f"{kbps}k", f"{kbps}k")
        self.policy.change_ambr(qos)
        self.ue.change(5, qos)

    def start_call(self, kbps):
        self.call = {"qci": 1, "priority": 2, **rates(f"{kbps}k")}
        self.policy.install(voice=self.call)
        self.ue.add_bearer(6, 5, self.call)

    def change_call(self, kbps):
        self.call = self.call | rates(f"{kbps}k")
        self.policy.install(voice=self.call)
        self.ue.change(6, self.call)

    def end_call(self, _):
        self.policy.remove("voice")
        self.ue.release(6)
        self.call = None

    def misstate(self, kbps):
        self.ue.bearers[6] |= rates(f"{kbps}k")

    def come_back(self, _):
        self.ue.disconnect()
        self.trace.wait(PAUSE_SECONDS)
        self.ue.enb = self.ue.gnb = self.new_cell()
        self.ue.resume()

    def hand_over(self, _):
        self.ue.hand_over(self.new_cell())

    def switch_path(self, _):
        self.ue.switch_path(self.new_cell())


class Cups(Eps):
    """With Sxa and Sxb, and moves to another SGW."""

    always = (*Eps.always, "change_sgw")
    changes = dict.fromkeys(Eps.changes, ("Gx", "S5", "S11", "S1", "Sxb"))
    moves = dict.fromkeys(Eps.moves, ("Sxa",)) | {"change_sgw": ("Sxb",)}
    has_cups = True

    def change_sgw(self, _):
        self.ue.switch_path(self.new_cell(), new_sgw=True)


class FiveGs(Eps):
    changes = dict.fromkeys(("change_ambr", "start_call", "change_call"), ("N4", "N2"))
    restatements = dict.fromkeys(("come_back", "hand_over"), ("N2",))
    moves = dict.fromkeys(Eps.moves, ("N4",))

    def begin(self):
        self.ue = Ue5gs(self.trace).register().establish(1, "internet", {"qci": 9, **ambr("200M", "100M")})

    def change_ambr(self, kbps):
        self.ue.change_ambr(1, ambr(f"{kbps}k", f"{kbps}k"))

    def start_call(self, kbps):
        self.call = {"qci": 1, "priority": 2, **rates(f"{kbps}k")}
        self.ue.add_flow(1, 2, self.call)

    def change_call(self, kbps):
        self.ue.change_flow(1, 2, rates(f"{kbps}k"))

    def end_call(self, _):
        self.ue.remove_flow(1, 2)
        self.call = None

    def misstate(self, kbps):
        self.ue.sessions[1][2] = self.ue.sessions[1][2] | rates(f"{kbps}k")


class Chain(FiveGs):
    """With the service-based interfaces, on TCP."""

    def begin(self):
        self.ue = ChainUe(self.trace)
        self.ue.register()
        self.ue.establish(1, "internet", {"qci": 9, **ambr("200M", "100M")})


class Gprs(Story):
    always = ("change_rate",)
    in_call = ("change_call", "end_call")
    changes = dict.fromkeys(("change_rate", "start_call", "change_call"), ("Gn", "Iu"))
    has_direct_tunnel = False

    def begin(self):
        web = profile("interactive", "384k", "64k")
        self.ue = Ms(self.trace, 1, "M3UA", has_direct_tunnel=self.has_direct_tunnel).attach().activate(5, web, web)

    def change_rate(self, kbps):
        self.ue.modify(5, profile("interactive", f"{kbps}k", "64k"))

    def start_call(self, kbps):
        self.call = profile("streaming", f"{kbps}k", "32k", guaranteed="32k")
        self.ue.activate_secondary(6, 5, self.call)

    def change_call(self, kbps):
        self.ue.modify(6, profile("streaming", f"{kbps}k", "32k", guaranteed="32k"))

    def end_call(self, _):
        self.ue.deactivate(6)
        self.call = None


class DirectTunnel(Gprs):
    moves = {"start_call": ("Gn",)}
    has_direct_tunnel = True


STORIES = (Eps, FiveGs, Gprs, Chain, Cups, DirectTunnel)


def run(seed, odd_step=None, withheld=None, misdirected_step=None):
    """The trace, and for each step its name and whether a call is up. In `odd_step`, the rate is another."""
    random, trace = Random(seed), Recording(withheld)
    story = STORIES[seed % len(STORIES)](trace)
    story.begin()
    steps = []
    for trace.step, kbps in enumerate(random.sample((64, 96, 128, 192, 256, 320, 448, 512), 6), start=1):
        trace.wait(PAUSE_SECONDS)
        name, is_odd = random.choice(story.open_steps()), trace.step == odd_step
        steps.append((name, bool(story.call)))
        if is_odd and name in story.restatements:
            story.misstate(1024)
        if trace.step == misdirected_step:
            story.misdirect()
        getattr(story, name)(1024 if is_odd else kbps)
    trace.step += 1
    trace.wait(PAUSE_SECONDS)
    trace.udp("echo", "192.0.2.2", "192.0.2.3", 2123, bytes.fromhex("4001000400000100"))
    return story, steps


def warnings_of(frames):
    """Those about the network."""
    findings = report_of(pcap(frames)).findings
    return [found for found in findings if found.severity != "note" and not found.code.startswith("capture.")]


def false_alarms(seed):
    """Of a sound run: whole, with some interfaces left out, and cut at both ends."""
    random, trace = Random(seed), run(seed)[0].trace
    interfaces = sorted({interface for _, interface in trace.labels} - {"echo"})
    left_out = random.sample(interfaces, random.randrange(1, len(interfaces)))
    partial = [
        frame for frame, (_, interface) in zip(trace.frames, trace.labels, strict=True) if interface not in left_out
    ]
    start, end = sorted(random.sample(range(len(trace.frames)), 2))
    views = [trace.frames, partial, trace.frames[:end], trace.frames[start:], partial[start // 2 : end]]
    return [warnings_of(frames) for frames in views]


def damaged(seed):
    """The warnings on a sound run whose tap is at fault, by the kind of damage."""
    random, frames = Random(seed), run(seed)[0].trace.frames
    lost, early = random.randrange(len(frames)), random.randrange(1, len(frames))
    is_near = frames[early][0] - frames[early - 1][0] <= 5000
    views = {
        "one frame lost": frames[:lost] + frames[lost + 1 :],
        "5% lost": [frame for frame in frames if random.random() > 0.05],
        "one stored early": [*frames[: early - 1], frames[early], frames[early - 1], *frames[early + 1 :]]
        if is_near
        else frames,
    }
    return {kind: warnings_of(left) for kind, left in views.items()}


def fault(seed):
    """One hop gets another value in one step, or is not told. Gives the hop, and the warnings; None if no step fits."""
    random, (story, steps) = Random(seed), run(seed)
    places = [
        (step, hop, is_withheld)
        for step, (name, is_in_call) in enumerate(steps, start=1)
        for hop in story.changes.get(name, story.restatements.get(name, ()) * is_in_call)
        for is_withheld in (False, True)
        # A policy need not be asked, and a bearer that comes down on S11 has come from the gateway.
        if not is_withheld or (name in story.changes and hop != "Gx" and (name, hop) != ("start_call", "S5"))
    ]
    return _spoiled(seed, story, steps, random.choice(places), "odd_step") if places else None


def tunnel_fault(seed):
    """One hop gets another downlink tunnel end in one step, or is not told."""
    random, (story, steps) = Random(seed), run(seed)
    places = [
        (step, hop, is_withheld)
        for step, (name, _) in enumerate(steps, start=1)
        for hop in story.moves.get(name, ())
        for is_withheld in ((False,) if name == "start_call" else (False, True))
    ]
    return _spoiled(seed, story, steps, random.choice(places), "misdirected_step") if places else None


def _spoiled(seed, story, steps, place, oddity):
    step, hop, is_withheld = place
    if is_withheld:
        frames = run(seed, withheld=(step, hop))[0].trace.frames
    else:
        sound, odd = story.trace, run(seed, **{oddity: step})[0].trace
        labelled = zip(sound.frames, odd.frames, sound.labels, strict=True)
        frames = [other if label == (step, hop) else frame for frame, other, label in labelled]
    return f"{steps[step - 1][0]}, {'withheld on' if is_withheld else 'altered on'} {hop}", hop, warnings_of(frames)


def is_found(hop, warnings, code="mismatch"):
    return any(each.code.startswith(code) and name in each.text for each in warnings for name in HOP_NAMES[hop])


def is_blamed(hop, warnings, code="mismatch"):
    senders = (TUNNEL_SENDERS if code == "mismatch.tunnel" else SENDERS)[hop]
    return any(each.code.startswith(code) and each.node.role in senders for each in warnings)


def main(runs):
    damages = [damaged(seed) for seed in range(runs)]
    for kind in damages[0]:
        print(f"{sum(bool(each[kind]) for each in damages)} of {runs} sound runs with {kind} have a warning")
    views = [warnings for seed in range(runs) for warnings in false_alarms(seed)]
    print(f"{sum(map(bool, views))} of {len(views)} views of sound runs have a warning")
    for spoil, code in ((fault, "mismatch"), (tunnel_fault, "mismatch.tunnel")):
        faults = [found[1:] for seed in range(runs) if (found := spoil(seed))]
        print(f"{sum(is_found(*each, code) for each in faults)} of {len(faults)} have a {code} that names the hop")
        print(f"{sum(is_blamed(*each, code) for each in faults)} of them name a node that sends on that hop")
        print(f"{sum(len(each[1]) == 1 for each in faults)} of them have exactly one warning")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 900)
