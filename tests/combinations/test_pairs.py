"""What must hold for any link, on links in which every two options meet."""

import csv
import math
from functools import cache
from pathlib import Path

import pytest
import torch
from covering import by_hand, config_of, covering, is_ofdm, option_of, with_companions, words_of

import vfdtorch as vfd
from vfdtorch.core.identity import describe, is_untrained
from vfdtorch.network.parts import KINDS
from vfdtorch.receiver import NeuralDetector

pytest.importorskip("sionna")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SHARES = 8
TYPED = 8  # One link in so many also goes through the command, and another through `build_link`.
SNR_DB, RUNS = 14.0, 12
ORDERS = {"bpsk": 2, "qpsk": 4, "psk8": 8, "qam16": 16, "qam64": 64, "learned": 16}
HOPS = ("direct", "to_relay", "from_relay", "between_relays")
# Words of each refusal that docs/configuration.md lists.
REFUSALS = (
    "needs scheme=amplify",
    "filters linearly",
    "whitens its antennas",
    "needs waveform=ofdm",
    "channel=mobile has one carrier",
    "mobile channel has its own pilots",
    "OFDM has its own pilots",
    "amplifying relay sends no constellation points",
    "learned detector has one set of points",
    "as many as the source's modulation",
    "geometry places two relays",
    "recorded gains have",
)
cover = cache(covering)


def decibels(chosen, key):
    return float(chosen[f"power.{key}_db"])


def guesses(link):
    """A neural detector has weights only for QPSK, and without them knows nothing."""
    return any(
        isinstance(x, NeuralDetector) and is_untrained(x)
        for x in (link.detector, link.relay_detector)
    )


def check_power(link, chosen, row, draws):
    # One long frame fills its OFDM symbols.
    on_air = link.amplify(link.transmit(draws).flatten())
    assert on_air.abs().square().mean() == pytest.approx(1, abs=0.05)
    values = config_of(chosen)
    sent = row["relay_power"] / 10 ** (decibels(chosen, "relay") / 10)
    limit = 1.15
    if is_ofdm(values) and values["impairments"]["amplifier"]:
        # Empty subcarriers leave their share to the others, up to the small-signal gain.
        width = values["waveform"]["subcarriers"] or 64
        limit *= min(2, math.ceil(link.symbols / width) * width / link.symbols)
    assert sent < limit
    if chosen["scheme"] == "perfect":
        assert sent > 0.85
    hops = draws.gains.by_name()
    levels = [(hops.direct, decibels(chosen, "source"))]
    if chosen["channel.geometry"] == "null":
        levels.append((hops.from_relay, decibels(chosen, "relay") + 4.4))
    for hop, level in levels:
        assert hop.true.abs().square().mean() == pytest.approx(10 ** ((SNR_DB + level) / 10), 0.15)


def check_stated_errors(chosen, draws):
    values = config_of(chosen)
    hardware, factor = values["impairments"], 1.25
    if is_ofdm(values) and (hardware["amplifier"] or hardware["oscillator"] or hardware["noise"]):
        factor = 2.5  # The pilots' distortion and leakage are taken for noise.
    if chosen["impairments"] == "heavy_tailed":
        factor = 1.6  # Its fourth moment is infinite, so its sample power settles slowly.
    hops = draws.gains.by_name()
    for name in HOPS[:3] if chosen["protocol"] == "half_duplex" else HOPS:  # It has one relay.
        true, belief = getattr(hops, name)
        real, stated = (true - belief.gain).abs().square().mean(), belief.error_var.mean()
        assert stated / factor - 1e-9 <= real <= stated * factor + 1e-9, name


def cost_of_a_slot(chosen, symbols):
    """Its samples, and the source's energy."""
    values = config_of(chosen)
    if not is_ofdm(values):
        pilots = symbols // 8 + 1 if chosen["channel"] == "mobile" else 0
        return symbols + 2 * pilots, symbols + pilots
    defaults = {"subcarriers": 64, "pilot_symbols": 2, "prefix": 0.25}
    width, pilots, prefix = (values["waveform"][key] or x for key, x in defaults.items())
    samples = (math.ceil(symbols / width) + pilots) * width
    return samples * (1 + prefix), (symbols + pilots * width) * (1 + prefix)


def check_rates(link, chosen, row, draws):
    frames, bits = draws.bits.shape[1:]
    slots, symbols = draws.destination_noise.shape[1], draws.destination_noise.shape[-1]
    assert symbols * math.log2(ORDERS[chosen["modulation"]]) == link.code.coded_bits
    samples, energy = cost_of_a_slot(chosen, symbols)
    samples *= frames if chosen["scheme"] == "direct" else slots
    assert float(row["spectral_efficiency"]) == pytest.approx(frames * bits / samples, rel=1e-4)
    ebn0_db = SNR_DB + decibels(chosen, "source") + 10 * math.log10(energy / bits)
    assert float(row["ebn0_db"]) == pytest.approx(ebn0_db, abs=1e-3)


def check_the_command(cli, chosen, row, folder):
    sizes = (f"sweep.snr_db={SNR_DB}", f"sweep.max_runs={RUNS}", "baselines=[]")
    cli("evaluate", *words_of(chosen), *sizes, "backend=torch", f"output_dir={folder}")
    (typed,) = csv.DictReader(Path(f"{folder}/results.csv").read_text("utf-8-sig").splitlines())
    assert (typed["task"], int(typed["bit_errors"])) == (row["task"], row["bit_errors"])
    for name in ("spectral_efficiency", "ebn0_db", "relay_power"):
        assert float(typed[name]) == pytest.approx(row[name], rel=1e-3), name
    scheme = option_of(chosen, "scheme")
    assert typed["scheme"] == scheme and typed["label"].startswith(scheme)
    assert typed["destination"] == ("lmmse" if scheme == "amplify" else chosen["destination"])


def check_build_link(link, chosen):
    built = vfd.build_link(*words_of(chosen))
    for name in (*KINDS, "frames"):
        assert describe(built.part(name)) == describe(link.part(name)), name


@pytest.mark.parametrize("share", range(SHARES))
def test_any_two_options_make_a_sound_link(cli, share):
    for number, chosen in enumerate(cover()[0][share::SHARES]):
        try:
            torch.manual_seed(0)
            link = by_hand(chosen)
            turn = (number + share) % TYPED
            if turn == 1 and not guesses(link):  # Fresh weights differ from build to build.
                check_build_link(link, chosen)
            results = vfd.simulate(link, vfd.Sweep([SNR_DB], RUNS), backend="torch")
            (row,) = vfd.rows_of(results)
            assert guesses(link) or row["ber"] < 0.45
            if turn == 0 and not guesses(link):
                check_the_command(cli, chosen, row, number)
            with torch.no_grad(), vfd.use_backend("torch"):
                draws = link.draw(SNR_DB, 256 if is_ofdm(config_of(chosen)) else 1024, seed=1)
                check_rates(link, chosen, row, draws)
                check_power(link, chosen, row, draws)
                check_stated_errors(chosen, draws)
        except Exception as error:
            error.add_note(" ".join(words_of(chosen)))
            raise


def test_only_the_pairs_that_the_manual_lists_are_refused(cli):
    examples = {}
    for pair, message in cover()[1].items():
        causes = [x for x in REFUSALS if x in message]
        assert causes and "\n" not in message, (pair, message)
        examples.setdefault(causes[0], pair)
    # A link with the joint relay may already have met the pairs that the paper's relay refuses.
    assert set(REFUSALS) - examples.keys() <= {"whitens its antennas"}
    for cause, pair in examples.items():
        (line,) = cli("evaluate", *words_of(with_companions(pair)), status=2).splitlines()
        assert cause in line
