"""The pytest fixture plays a situation to a real monitor, with the PMUs that the test asks for."""

from swingwatch.messages.feed import Change, Frame
from swingwatch.mqtt.broker import BrokerSettings
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.threaded import LinkThread
from swingwatch.testing.kit import Kit


def test_a_split_is_played_unannounced_through_m_class_pmus():
    heard = []
    with Kit() as kit, LinkThread(Link(BrokerSettings(url=kit.broker_url), subscribe=[Frame, Change]), heard.append):
        run = kit.play("two-area-split", speed=4, simulator={"announce": False, "filter": "M", "rate": 30})
        run.expect_alarm(cause="islanding", after=2, before=6)
    assert {type(received.message) for received in heard} == {Frame}
    assert {round(received.message.t * 30, 3) % 1 for received in heard} == {0}
