"""A curve is the command with its changes appended, and no key is ignored in silence."""

import warnings
from pathlib import Path

import pytest

from vfdtorch.cli import evaluate
from vfdtorch.cli.launch import config_folder


@pytest.fixture
def plan(cli, monkeypatch):
    """Check a command without simulating. Returns its curves' tasks and its warnings."""

    def run(*arguments):
        tasks = []

        def check(request):
            tasks.extend(x.task for x in evaluate.check(request)[1].results.curves)
            Path("config.yaml").write_text(request.as_yaml(), encoding="utf-8")

        monkeypatch.setattr(evaluate, "run", check)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            cli("evaluate", *arguments)
        return tasks, [str(x.message) for x in caught if x.category is UserWarning]

    return run


@pytest.mark.parametrize(
    ("command", "changes"),
    [
        ("channel.pilots=4", "channel=nakagami channel.fading.m=3"),
        ("code.info_bits=30", "code=convolutional"),
        ("destination.silence_prior=0.4", "destination=reliability_aware"),
        ("scheme.selector.epsilon=0.7", "scheme=square_deviation"),
        ("channel.source_relay_db=${frames}", "frames=7"),
    ],
)
@pytest.mark.slow
def test_a_curve_is_the_command_with_its_changes(plan, command, changes):
    entry = changes.replace("=", ":").replace(" ", ",")
    appended, _ = plan("baselines=[]", command, *changes.split())
    assert plan("baselines=[]", command, f"curves=[{{{entry}}}]") == (appended, [])


def test_a_stored_config_gives_the_same_curves(plan):
    first = plan("baselines=[]", "channel.pilots=4", "curves=[{channel:rician},{frames:3}]")
    assert plan("--config-dir", ".", "--config-name", "config") == first


def test_a_misspelt_key_of_a_curve_is_refused(cli):
    assert "Did you mean 'pilots'" in cli("evaluate", "curves=[{channel.pilot:3}]", status=2)


@pytest.mark.parametrize(
    ("others", "idle"),
    [
        ("scheme=direct", "relay.interference=full"),
        ("scheme=joint", "relay.interference=full"),
        ("scheme=neural", "scheme.selector.kernel_size=5"),
        ("frames=1", "channel.inter_relay=0.5"),
        ("channel.geometry={relays:[[0.4,0.3],[0.4,-0.3]]}", "channel.source_relay_db=10.6"),
        ("curves=[{frames:2}]", "frames=5"),
        ("curves=[{frames:2}]", "label=mine"),
        ("curves=[{scheme:crc}]", "scheme.selector.epsilon=0.5"),
        ("experiment=dmt", "sweep.max_runs=5"),
    ],
)
def test_a_key_without_effect_is_named(plan, others, idle):
    _, (warning,) = plan("baselines=[]", others, idle)
    assert idle.partition("=")[0] in warning and "no effect" in warning


def test_one_curve_that_uses_a_key_is_enough(plan):
    curves = "curves=[{scheme:direct},{label:relayed}]"
    assert plan("baselines=[]", "relay.interference=full", curves)[1] == []


@pytest.mark.parametrize("preset", sorted(x.stem for x in config_folder().glob("experiment/*")))
@pytest.mark.slow
def test_a_preset_gives_no_warning(plan, preset):
    # This preset shows what pretrained weights do on hardware that they have not met.
    expected = ["the pretrained weights of LearnedDetector"] if preset == "rough" else []
    assert [x.partition(" were")[0] for x in plan(f"experiment={preset}")[1]] == expected


def test_an_untrained_module_is_named_once(plan):
    _, (warning,) = plan("baselines=[]", "destination=learned_map")
    assert "LearnedMap is untrained" in warning


def test_an_untrained_module_of_the_users_is_named_once(plan):
    Path("untrained_gate.py").write_text(
        "import torch, vfdtorch.relay\n"
        "class Gate(vfdtorch.relay.SquareDeviation):\n"
        "    def __init__(self, epsilon):\n"
        "        super().__init__(epsilon)\n"
        "        self.layer = torch.nn.Linear(1, 1)\n"
    )
    _, (warning,) = plan("baselines=[]", "scheme.selector._target_=untrained_gate.Gate")
    assert "Gate is untrained" in warning
