import pytest

from bellyband_daemon.demo.ward import running
from tests.support.mosquitto import Mosquitto
from tests.support.ward_view import ScriptedBox, chromium, dashboard, ward_when

LISTEN = """
  const connect = AudioNode.prototype.connect;
  AudioNode.prototype.connect = function (target) {
    window.ear ??= new AnalyserNode(this.context, { fftSize: 32768 });
    connect.call(this, window.ear);
    return connect.call(this, target);
  };
  window.isSounding = () => {
    const samples = new Float32Array(32768);
    window.ear?.getFloatTimeDomainData(samples);
    return samples.some((sample) => Math.abs(sample) > 0.1);
  };
  const stop = AudioScheduledSourceNode.prototype.stop;
  const start = AudioBufferSourceNode.prototype.start;
  window.tones = new Set();
  AudioBufferSourceNode.prototype.start = function (when) {
    if (when - this.context.currentTime < 1) tones.add(this);
    start.call(this, when);
  };
  AudioScheduledSourceNode.prototype.stop = function (when) {
    tones.delete(this);
    stop.call(this, when);
  };
"""


@pytest.fixture
async def page():
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1280, "height": 720})
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        await page.add_init_script(LISTEN)
        yield page
        assert not errors


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def box(broker):
    with ScriptedBox(broker.port, "nicu-1", "bed-1", "bed-2") as box:
        async with running(box.run()):
            yield box


@pytest.fixture
async def url(broker, box):
    """Of a ward view that shows the box's patients breathing."""
    async with dashboard(broker.config()) as url:
        await ward_when(url, lambda ward: [t["rate_bpm"] for t in ward["tiles"]] == [42, 42])
        yield url
