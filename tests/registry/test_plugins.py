"""Plugins that are found by their entry points, good and broken, seen from a fresh interpreter."""

import json
import os
import subprocess
import sys

import pytest

import wedgeflow as wf

DOMAIN = "@wf.hookimpl\ndef wedgeflow_domains():\n    return {{'{0}': wf.Wedge}}\n"
PLUGINS = {
    "a_import_error": "import no_such_module",
    "b_signature": "@wf.hookimpl\ndef wedgeflow_samplers(extra):\n    return {}",
    "c_duplicate": "@wf.hookimpl\ndef wedgeflow_samplers(): return {'bridge': wf.ImageSampler}",
    "d_misspelt": "@wf.hookimpl\ndef wedgeflow_sampler():\n    return {}",
    "e_instances": "@wf.hookimpl\ndef wedgeflow_samplers():\n    return {'e': wf.ImageSampler()}",
    "f_exits": "raise SystemExit(1)",
    "g_wrong_kind": "@wf.hookimpl\ndef wedgeflow_records():\n    return {'g': wf.Killed}",
    "z_good": (
        "assert 'bridge' in wf.registry.samplers\n"
        "@wf.hookimpl\ndef wedgeflow_records(): return {'dated': wf.At}\n"
        "@wf.hookimpl\ndef wedgeflow_terminations(): return {'knock-out': wf.Killed}"
    ),
}
BROKEN = [name for name in PLUGINS if name != "z_good"]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """An interpreter that sees the plugins as an installer would have left them."""
    site = tmp_path_factory.mktemp("plugins")
    for name, code in PLUGINS.items():
        (site / f"{name}.py").write_text(f"import wedgeflow as wf\n{DOMAIN.format(name)}{code}\n")
        (info := site / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[wedgeflow]\n{name} = {name}\n")
    environment = os.environ | {"PYTHONPATH": str(site)}
    return lambda *arguments: subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
    )


@pytest.mark.slow
def test_broken_plugins_are_named_and_leave_nothing_behind(python):
    result = python(
        "-c",
        "import json, wedgeflow as wf;"
        "print(json.dumps([list(wf.registry.domains), wf.registry.samplers['bridge'].__name__]))",
    )
    domains, bridge = json.loads(result.stdout)
    assert set(PLUGINS) & set(domains) == {"z_good"}
    assert bridge == "BridgeSampler"
    assert [name for name in PLUGINS if f"plugin '{name}'" in result.stderr] == BROKEN


@pytest.mark.slow
def test_plugins_load_lazily_and_change_no_result(python):
    code = (
        "wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), (1, 0.5), 1).sample(3, rng=0).x.tolist()"
    )
    result = python("-c", f"import sys, wedgeflow as wf; print([{code}, 'z_good' in sys.modules])")
    assert eval(result.stdout) == [eval(code), False]
    assert not result.stderr


def test_the_command_lists_parts_and_failures(python):
    working, failed = python("-m", "wedgeflow", "plugins").stdout.split("failed to load\n")
    rows = [line.split() for line in working.splitlines()]
    assert ["winding", "WindingSampler", "wedgeflow"] in rows
    assert ["polygon", "Polygon", "wedgeflow-polygon"] in rows
    assert ["dated", "At", "z_good"] in rows
    assert ["knock-out", "Killed", "z_good"] in rows
    assert [name for name in PLUGINS if name in failed] == BROKEN
    assert "'bridge' is taken by wedgeflow" in failed


def test_the_built_in_records_and_rules_have_names():
    assert dict(wf.registry.records) == {"at": wf.At, "integral": wf.Integral}
    assert set(wf.registry.terminations.values()) == {wf.Horizon, wf.Killed, wf.FirstExit, wf.When}


def test_registries_are_read_only():
    assert wf.registry.processes["drifted"] is wf.BrownianMotion
    assert "nothing" not in wf.registry.schemes
    with pytest.raises(TypeError):
        wf.registry.samplers["mine"] = wf.BridgeSampler


def test_a_compiled_part_without_its_plugin_gives_the_install_command(monkeypatch):
    for kind in ("samplers", "solvers"):
        known = getattr(wf.registry, kind).items()
        monkeypatch.setattr(wf.registry, kind, {k: v for k, v in known if "numba" not in k})
    for named in ({"sampler": "numba"}, {"solver": "numba"}):
        with pytest.raises(ValueError, match=r"pip install \./plugins/wedgeflow-numba"):
            wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0, **named)
