import pytest

from simulator.settings import SimulatorSettings
from swingwatch.errors import InputError
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.settings import load_settings
from tests.live import ROOT


def test_options_override_the_environment_which_overrides_the_file(tmp_path, monkeypatch):
    file = tmp_path / "settings.toml"
    file.write_text("[simulator]\nrate = 30\nseed = 1\nnoise = 0.01\n", "utf-16")
    monkeypatch.setenv("SWINGWATCH_SIMULATOR_SEED", "2")
    monkeypatch.setenv("SWINGWATCH_SIMULATOR_NOISE", "0.02")
    monkeypatch.setenv("SWINGWATCH_SIMULATOR_BUSES", "1,7")
    settings = load_settings(SimulatorSettings, "simulator", file, noise=0.03, rate=None)
    assert (settings.rate, settings.seed, settings.noise, settings.buses) == (30, 2, 0.03, (1, 7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[simulator]\nrat = 30", r"settings.toml: \[simulator\]: rat: unknown key"),
        ("[simulater]\nrate = 30", "`simulater` is none of the tables"),
        ("rate = 30", "`rate` is none of the tables"),
        ("[simulator]\nrate = 500", "rate: Input should be less than or equal to 120"),
        ("[simulator\n", "settings.toml.*line 1"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, message):
    (file := tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(SimulatorSettings, "simulator", file)


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [("RAT", "30", "SWINGWATCH_SIMULATOR_RAT: unknown setting"), ("RATE", "fast", "environment.*rate: Input should")],
)
def test_a_mistake_in_the_environment_is_named(monkeypatch, variable, value, message):
    monkeypatch.setenv(f"SWINGWATCH_SIMULATOR_{variable}", value)
    with pytest.raises(InputError, match=message):
        load_settings(SimulatorSettings, "simulator")


def test_a_certificate_is_found_beside_the_settings(tmp_path):
    (file := tmp_path / "settings.toml").write_text('[broker]\nurl = "mqtts://localhost"\nca_file = "ca.pem"')
    settings = load_settings(BrokerSettings, "broker", file)
    assert (settings.address, settings.ca_file) == (("localhost", 8883), tmp_path / "ca.pem")


def test_a_password_in_the_url_is_used_and_never_shown():
    settings = load_settings(BrokerSettings, "broker", url="mqtt://ann:s3%2Fcret@localhost")
    assert (settings.username, settings.password.get_secret_value()) == ("ann", "s3/cret")
    assert "s3" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize("scheme", ["ssl", "tls", "https", "wss", "mqqts"])
def test_an_unknown_scheme_with_a_port_is_not_taken_for_plain_mqtt(scheme):
    with pytest.raises(InputError, match="mqtts:// for TLS"):
        load_settings(BrokerSettings, "broker", url=f"{scheme}://localhost:8883")


@pytest.mark.parametrize(
    "url", ["http://ann:s3cret@localhost", "ann:s3cret@localhost:x", "mqtt://ann:1/s3cret@localhost"]
)
def test_a_bad_url_is_not_quoted_back(url):
    with pytest.raises(InputError, match="the URL must be") as error:
        load_settings(BrokerSettings, "broker", url=url)
    assert "s3cret" not in str(error.value)


def test_the_example_settings_are_the_defaults():
    from dashboard.settings import DashboardSettings
    from monitor.service.settings import MonitorSettings

    models = (BrokerSettings, MonitorSettings, SimulatorSettings, DashboardSettings)
    for section, model in zip(("broker", "monitor", "simulator", "dashboard"), models, strict=True):
        assert load_settings(model, section, ROOT / "configs" / "settings.toml") == model()
