import sweeps


def test_every_claim_holds_and_every_figure_is_drawn(tmp_path):
    claims = sweeps.reproduce(tmp_path, progress=False)
    assert len(claims) > 20
    assert [claim for claim in claims if not claim.passed] == []
    drawn = " ".join(path.name for path in tmp_path.glob("*.png"))
    assert all(f"fig{number}_" in drawn for number in (3, 4, 5, 7, 8, 10, 11, 12))
    assert all(name in drawn for name in ("clocks", "staircase", "tongues", "chaos"))
    assert "red_cell_motions" in drawn and "fig4_free_capsule" in drawn
