import contextlib
import gzip

import numpy as np
import pytest
from PIL import Image

import minorant as mn
from minorant.core import limits

Y, X = np.mgrid[100:-100:-1, -100:100] + 0.3
DISK = X**2 + Y**2 < 70**2
TILT = 0.2
HEXAGON = np.max([X * np.cos(t) + Y * np.sin(t) for t in TILT + np.arange(6) * np.pi / 3], 0) < 70


def anisotropy(curve):
    sigma = mn.field("s", mn.torus(2 * np.pi))
    return mn.minimize(mn.anisoperimetric_ratio(sigma, curve)).solve(mn.fourier(modes=25))


def saved(path, pixels, **options):
    Image.fromarray(pixels).save(path, **options)
    return path


def coloured(mask, shape, ground):
    return np.where(mask[..., None], shape, ground).astype(np.uint8)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("bilevel.png", DISK),
        ("dark.jpg", np.where(DISK, 30, 220).astype(np.uint8)),
        ("deep.png", np.where(DISK, 3000, 900).astype(np.uint16)),
        ("hue.png", coloured(DISK, (200, 60, 60), (60, 131, 60))),
        ("clear.png", coloured(DISK, (0, 0, 0, 255), (0, 0, 0, 0))),
    ],
)
def test_a_rasterized_disk_is_nearly_isotropic(tmp_path, name, pixels):
    result = anisotropy(mn.load(saved(tmp_path / name, pixels)))
    assert result.details.anisotropy_strength < 0.005 and not result.warnings
    assert result.details.isoperimetric_ratio < 1.003
    assert result.details.area == pytest.approx(np.pi * 70**2, rel=3e-3)


def test_a_tilted_noisy_hexagon_is_sixfold_with_its_tilt(tmp_path):
    noisy = np.where(HEXAGON, 60, 190) + np.random.default_rng(0).normal(0, 10, X.shape)
    result = anisotropy(mn.load(saved(tmp_path / "a.jpeg", noisy.astype(np.uint8))))
    assert result.details.dominant_symmetry == 6
    angles = np.linspace(0, np.pi / 3, 300)
    facet = angles[np.argmin(result["s"](angles))]
    assert facet == pytest.approx((TILT + np.pi / 2) % (np.pi / 3), abs=0.01)


def test_the_snowflake_is_sixfold_and_can_be_drawn(examples, tmp_path):
    result = mn.read(examples / "wulff_snowflake.mnt").solve()
    assert result.status == "optimal" and result.details.dominant_symmetry == 6
    _, _, wulff, frank = result.plot(tmp_path / "flake.png").axes
    x, y = wulff.patches[0].get_xy().T
    drawn = (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
    assert drawn == pytest.approx(result.details.wulff_area, rel=1e-3)
    assert frank.get_title() == "Frank diagram"


@pytest.mark.parametrize(
    ("mask", "note"),
    [
        (DISK | ((X - 75) ** 2 + (Y - 75) ** 2 < 400), "2 shapes"),
        ((X - 60) ** 2 + Y**2 < 3600, "touches the edge"),
        (DISK & (X**2 + Y**2 > 900), "holes"),
    ],
)
def test_doubts_about_a_picture_become_warnings(tmp_path, mask, note):
    (warning,) = mn.load(saved(tmp_path / "a.png", mask)).warnings
    assert note in warning


def test_bad_pictures_are_refused(tmp_path, monkeypatch):
    with pytest.raises(mn.InputError, match="no shape"):
        mn.load(saved(tmp_path / "blank.png", np.zeros((30, 30), np.uint8)))
    whole = saved(tmp_path / "disk.png", DISK)
    (tmp_path / "cut.png").write_bytes(whole.read_bytes()[:150])
    with pytest.raises(mn.InputError, match=r"cut.png.*damaged"):
        mn.load(tmp_path / "cut.png")
    monkeypatch.setattr(limits, "PICTURE_PIXELS", 10_000)
    with pytest.raises(mn.TooLarge):
        mn.load(whole)


@pytest.mark.parametrize("seed", range(12))
def test_noise_gives_a_curve_or_a_refusal(tmp_path, seed):
    generator = np.random.default_rng(seed)
    pixels = generator.integers(0, 256, generator.integers(1, 40, 2)).astype(np.uint8)
    with contextlib.suppress(mn.InputError):
        assert mn.load(saved(tmp_path / "noise.png", pixels)).area > 0


def test_a_staircase_table_is_warned_of_and_can_be_smoothed(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 5000)
    np.savetxt(
        tmp_path / "wand.txt", np.round(60 * np.column_stack([np.cos(angles), np.sin(angles)]))
    )
    assert "pixel edges" in mn.load(tmp_path / "wand.txt").warnings[0]
    result = anisotropy(mn.load(tmp_path / "wand.txt", smoothing=2))
    assert result.details.anisotropy_strength < 0.01 and not result.warnings


def test_a_clockwise_table_with_a_repeated_last_point(tmp_path):
    (tmp_path / "a.csv").write_text("n;x;y\n1;0;0\n2;0;1,5\n3;2;0\n4;0;0\n")
    curve = mn.load(tmp_path / "a.csv")
    assert (len(curve.points), float(mn.area(curve)), float(mn.length(curve))) == (3, 1.5, 6)


BOX = '<rect width="80" height="70"/>'
NOT_SHOWN = [
    f'<mask id="m">{BOX}</mask>',
    f'<symbol id="s">{BOX}</symbol>',
    f"<marker>{BOX}</marker>",
    f"<flowRoot><flowRegion>{BOX}</flowRegion></flowRoot>",
    f'<g fill="none">{BOX}</g>',
    f'<g style="opacity:0">{BOX}</g>',
    f'<g fill-opacity="0.0" stroke="red" stroke-width="0">{BOX}</g>',
    f'<g fill="#fff">{BOX}</g>',
    '<rect class="a" width="80" height="70"/><style>.a{fill:none !important}</style>',
    '<rect width="100" height="100" rx="4" fill="grey"/>',
    '<path d=""/><path/><polygon/><path d="Z"/><circle/>',
]


def drawing(tmp_path, body):
    path = tmp_path / "a.svg"
    path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100">{body}</svg>')
    return path


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('<path d="M0,0 h40 v30 z"/>', 600),
        ('<rect width="100%" height="100%" fill="white"/><polygon points="0,0 40,0 40,30"/>', 600),
        ('<g transform="skewX(30) scale(2 1)"><circle cx="20" cy="20" r="10"/></g>', 200 * np.pi),
        ('<path d="M0,0 Q30,60 60,0 Z" fill="none"/><path d="M0,0 90,0 9,90" fill="none"/>', 1200),
        ('<path d="M0,20 a20,10 0 0 1 40,0 a20,10 0 0 1 -40,0" fill="none"/>', 200 * np.pi),
        ('<circle r="90" display="none"/><rect x="5" y="5" width="9" height="4"/>', 36),
        *((f'{other}<path d="M0,0 h40 v30 z"/>', 600) for other in NOT_SHOWN),
        ('<rect width="100" height="100"/>', 10_000),
        ('<rect width="100" height="100"/><rect width="40" height="20" fill="white"/>', 800),
        (
            '<symbol id="s" viewBox="0 0 4 4"><path d="M0,0 h4 v3 z"/></symbol>'
            '<use href="#s" x="5" width="40" height="40"/>',
            600,
        ),
        (
            '<g clip-path="url(#c)"><path d="M0,0 h40 v30 z"/></g><clipPath id="c">'
            + BOX
            + "</clipPath>",
            600,
        ),
    ],
)
def test_drawings(tmp_path, body, area):
    curve = mn.load(drawing(tmp_path, body))
    assert curve.area == pytest.approx(area, rel=1e-5) and not curve.warnings


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("<path", r"a.svg:1:\d+: this is not valid SVG"),
        ('<g id="a"><use href="#a"/></g>', "contains itself"),
        (
            '<rect width="100" height="100"/><path d="M9,9 h40 v30" fill="none" stroke="red"/>',
            "background or the outline",
        ),
        ("<text>hello</text>", "no closed path"),
        ('<path d="M0,0 L30,20 30,0 0,10 z"/>', "crosses"),
        ('<path d="M0,0 C1"/>', "malformed|no closed path"),
    ],
)
def test_bad_drawings_are_refused(tmp_path, body, message):
    with pytest.raises(mn.InputError, match=message):
        mn.load(drawing(tmp_path, body))


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ("polygon([(0, 0), (3, 2), (3, 0), (0, 1)])", r"1:11.*crosses .* at \(1, 0.666667\)"),
        ("polygon([(0, 0), (1, 1), (2, 2)])", "no area"),
        ("polygon([(0, 0), (1, 1), (0, 0)])", "fewer than three"),
        ("parametric(cos(s), sin(2*s), s in interval(0, 2*pi))", "crosses"),
        ("parametric(cos(s), sin(s), s in interval(0, 4*pi))", "crosses"),
        ("parametric(cos(s), sin(s), s in interval(0, pi))", "not closed"),
        ("parametric(cos(s), 1/s, s in interval(0, 2*pi))", "not finite"),
        ("parametric(cos(s), sin(s), s in interval(0, 2*pi), points = 2)", "2 points"),
        ("parametric(1, 2, 3)", "coordinate of an interval"),
        ('load("missing.csv")', "cannot read"),
        ("3", "not a curve"),
    ],
)
def test_bad_curves_are_refused(curve, message):
    with pytest.raises(mn.InputError, match=message):
        mn.parse(f"curve c = {curve}")


def test_a_table_that_crosses_itself_is_refused_at_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n0,0\n9,6\n9,0\n2,2\n0,3\n")
    with pytest.raises(mn.InputError, match=r"a.csv:5: the outline crosses"):
        mn.load(tmp_path / "a.csv")


@pytest.mark.parametrize("kind", ["clipPath", "mask"])
def test_a_clipped_shape_is_taken_as_it_is_shown(tmp_path, kind):
    key = "mask" if kind == "mask" else "clip-path"
    body = f'<{kind} id="c"><path d="M0,0 h20 v15 z" fill="white"/></{kind}>'
    body += f'<g transform="scale(2)" style="{key}:url(#c)"><rect width="40" height="40"/></g>'
    curve = mn.load(drawing(tmp_path, body))
    assert curve.area == pytest.approx(600) and "visible" in curve.warnings[0]


def test_a_file_is_known_by_its_content(tmp_path):
    saved(tmp_path / "picture.csv", DISK, format="PNG")
    assert mn.load(tmp_path / "picture.csv").area == pytest.approx(np.pi * 70**2, rel=3e-3)
    packed = gzip.compress(drawing(tmp_path, '<path d="M0,0 h40 v30 z"/>').read_bytes())
    for name, content in [("drawing", packed), ("table.png", b"0,0\n40,0\n40,30")]:
        (tmp_path / name).write_bytes(content)
        assert mn.load(tmp_path / name).area == 600
    (tmp_path / "a.png").write_bytes(b"%PDF-1.7")
    with pytest.raises(mn.InputError, match="PDF"):
        mn.load(tmp_path / "a.png")


@pytest.mark.parametrize("hidden", [0, 255])
@pytest.mark.parametrize(
    "opaque",
    [
        np.maximum(abs(X), abs(Y)) < 98,
        np.maximum(abs(X + 0.1 * Y), abs(Y - 0.1 * X)) < 88,
        X**2 + Y**2 < 100**2,
        X + Y < 130,
        X < 90,
    ],
    ids=["margin", "turned", "round", "corner", "strip"],
)
def test_a_transparent_margin_is_no_outline(tmp_path, opaque, hidden):
    small = X**2 + Y**2 < 30**2
    pixels = coloured(small, (90, 90, 90, 255), (230, 230, 230, 255))
    pixels[~opaque] = hidden, hidden, hidden, 0
    curve = mn.load(saved(tmp_path / "a.png", pixels))
    assert curve.area == pytest.approx(np.pi * 30**2, rel=5e-3) and not curve.warnings


def test_a_shape_on_a_transparent_ground(tmp_path):
    pixels = coloured(DISK, (0, 0, 0, 255), (0, 0, 0, 0))
    pixels[X**2 + Y**2 < 65**2] = 200, 200, 255, 255  # a fill inside a drawn border
    assert mn.load(saved(tmp_path / "a.png", pixels)).area == pytest.approx(np.pi * 4900, rel=3e-3)
    pixels[DISK & (X**2 + Y**2 > 40**2)] = 0, 0, 0, 255
    with pytest.raises(mn.InputError, match="transparent ground, or"):
        mn.load(saved(tmp_path / "a.png", pixels))


@pytest.mark.parametrize("ground", [(255, 255, 255, 255), (0, 0, 0, 0)])
def test_a_shape_that_fills_the_page_is_not_taken_for_the_ground(tmp_path, ground):
    pixels = coloured(abs(X) + abs(Y) < 170, (0, 0, 0, 255), ground)
    curve = mn.load(saved(tmp_path / "a.png", pixels))
    assert curve.area == pytest.approx(200**2 - 2 * 30**2, rel=0.01)
