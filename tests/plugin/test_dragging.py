"""With many labels, the viewer's colours follow a dragged R_n at intervals."""

from helpers import three_grains

from napari_voromink.plugin.results import in_viewer


def test_the_colours_catch_up_with_the_last_refit(user, monkeypatch):
    monkeypatch.setattr(in_viewer, "_MANY_ROWS", 3)
    monkeypatch.setattr(in_viewer, "_DRAG_INTERVAL_MS", 10**6)
    monkeypatch.setattr(in_viewer, "_REST_MS", 10**6)
    layer = user.viewer.add_labels(three_grains((1, 2, 3))[12])
    user.measure()
    user.results.show_tab.colour_by.value = "beta_surface"
    maps = [layer.colormap]
    for radius in 6, 8, 10:
        user.main.radius = radius
        user.wait()
        maps.append(layer.colormap)
    assert maps[0] is not maps[1] is maps[2] is maps[3]
    user.results.in_viewer._rest_timer.start(0)
    user.qtbot.waitUntil(lambda: layer.colormap is not maps[3])
    caught_up = layer.colormap.map([1, 2, 3])
    # Any other change shows at once, so this paints the last table.
    user.shown.filters = user.shown.filters
    assert (layer.colormap.map([1, 2, 3]) == caught_up).all()
