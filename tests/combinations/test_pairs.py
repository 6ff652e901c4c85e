"""What must hold for any link, on links in which every two options meet."""

import csv
import math
from functools import cache
from pathlib import Path

import pytest
import torch
from covering import config_of, covering, words_of
from hydra.utils import instantiate

import vfdtorch as vfd
from vfdtorch.core.checkpoints import shipped_weights

pytest.importorskip("sionna")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SHARES = 8
SNR_DB, RUNS = 14.0, 24
ORDERS = {"bpsk": 2, "qpsk": 4, "psk8": 8, "qam16": 16, "qam64": 64, "learned": 16}
cover = cache(covering)


def by_hand(chosen):
    """The link as a program would make it, without the command line's code."""

    def part(node):
        settings = {key: x for key, x in node.items() if key not in ("name", "checkpoint")}
        if "generators" in settings:
            settings["generators"] = [int(str(x), 8) for x in settings["generators"]]
        if isinstance(settings.get("geometry"), dict):
            settings["geometry"] = settings["geometry"] | {"_target_": "vfdtorch.channel.Geometry"}
        made = instantiate(settings, _convert_="all")
        shipped = isinstance(made, torch.nn.Module) and shipped_weights(made)
        return vfd.load_weights(made) if shipped else made

    values = config_of(chosen)
    frames, brought = values.pop("frames"), values.pop("scheme")
    if chosen["destination"] == "lmmse":
        brought.pop("destination", None)
    torch.manual_seed(0)
    nodes = {name: (values | brought)[name] for name in vfd.network.parts.KINDS}
    return vfd.Link(**{name: part(x) for name, x in nodes.items() if x}, frames=frames)


def check_power(link, row):
    draws = link.draw(SNR_DB, 256)
    assert link.amplify(link.transmit(draws)).abs().square().mean() == pytest.approx(1, abs=0.05)
    assert row["relay_power"] < 1.15


def check_stated_errors(link, chosen):
    # The fourth moment of Student's noise is infinite, so its sample power settles slowly.
    tolerance = 0.5 if chosen["impairments"] == "heavy_tailed" else 0.2
    hops = link.draw(SNR_DB, 1024, seed=1).gains.by_name()
    for name, (true, belief) in hops._asdict().items():
        real = (true - belief.gain).abs().square().mean()
        assert real == pytest.approx(belief.error_var.mean().item(), rel=tolerance, abs=1e-9), name


def check_labels(link, chosen, row):
    assert row["label"] == row["scheme"] == chosen["scheme"]
    assert row["destination"] == ("lmmse" if row["scheme"] == "amplify" else chosen["destination"])
    draws = link.draw(SNR_DB, 1)
    frames, bits = draws.bits.shape[1:]
    slots, symbols = draws.destination_noise.shape[1], draws.destination_noise.shape[-1]
    assert symbols * math.log2(ORDERS[chosen["modulation"]]) == link.code.coded_bits
    pilots = symbols // 32 + 1 if chosen["channel"] == "mobile" else 0
    samples = (frames if row["scheme"] == "direct" else slots) * (symbols + 2 * pilots)
    assert float(row["spectral_efficiency"]) == pytest.approx(frames * bits / samples, rel=1e-4)
    ebn0_db = SNR_DB + 10 * math.log10((symbols + pilots) / bits)
    assert float(row["ebn0_db"]) == pytest.approx(ebn0_db, abs=1e-3)


@pytest.mark.parametrize("share", range(SHARES))
def test_any_two_options_make_a_sound_link(cli, share):
    for number, chosen in enumerate(cover()[0][share::SHARES]):
        words = words_of(chosen)
        try:
            sizes = (f"sweep.snr_db={SNR_DB}", f"sweep.max_runs={RUNS}", "baselines=[]")
            cli("evaluate", *words, *sizes, "backend=torch", f"output_dir={number}")
            table = Path(f"{number}/results.csv").read_text("utf-8-sig")
            (typed,) = csv.DictReader(table.splitlines())
            link = by_hand(chosen)
            results = vfd.simulate(link, vfd.Sweep([SNR_DB], RUNS), backend="torch")
            (row,) = vfd.rows_of(results)
            assert (typed["task"], int(typed["bit_errors"])) == (row["task"], row["bit_errors"])
            assert row["ber"] < 0.45
            check_labels(link, chosen, typed)
            with torch.no_grad(), vfd.use_backend("torch"):
                check_power(link, row)
                check_stated_errors(link, chosen)
        except Exception as error:
            error.add_note(" ".join(words))
            raise


def test_only_the_pairs_that_the_manual_lists_are_refused():
    causes = ("scheme=amplify", "one gain a slot", "filters linearly", "its own pilots")
    for pair, message in cover()[1].items():
        assert "\n" not in message and any(x in message for x in causes), (pair, message)
