"""Sliders, roles, pins, errors and long work, in a real browser."""

import time

# Fifty moves, faster than answers can come. It notes each state in which the answer claims to be current.
DRAG = """async () => {
    const [slider, box] = ["field-demand-slider", "field-demand"].map((id) => document.getElementById(id));
    const claims = [], answer = document.getElementById("answer");
    const note = () => answer.dataset.state === "ready" &&
        claims.push([Number(box.value), Number(answer.querySelector(".headline dd span").textContent)]);
    new MutationObserver(note).observe(answer, {attributes: true, childList: true, subtree: true});
    for (let move = 1; move <= 50; move++) {
        slider.value = move;
        slider.dispatchEvent(new Event("input", {bubbles: true}));
        note();
        await new Promise((resolve) => setTimeout(resolve, move % 10 ? 1 : 300));
    }
    while (answer.dataset.state !== "ready") await new Promise((resolve) => setTimeout(resolve, 10));
    const requests = performance.getEntriesByName(`${origin}/api/study`);
    return {claims, spans: requests.map((each) => [each.startTime, each.responseEnd])};
}"""


def test_the_latest_move_wins_and_an_answer_is_current_only_for_its_inputs(open_tab, shelf_server):
    tab = open_tab(shelf_server)
    tab.settled()
    seen = tab.page.evaluate(DRAG)
    assert seen["claims"][-1][0] == float(tab.field("demand").input_value())
    for demand, spares in seen["claims"]:
        assert spares + demand / spares == min(n + demand / n for n in range(1, 61))
    starts, ends = zip(*sorted(seen["spans"]), strict=True)
    assert 1 < len(starts) < 50
    assert all(end <= next_start for end, next_start in zip(ends, starts[1:], strict=False))


def test_by_keyboard_with_a_pin_and_a_reload(open_tab, empty_server):
    tab = open_tab(empty_server)
    keyboard = tab.page.keyboard
    tab.tab_to(".card")
    keyboard.press("Enter")
    before = tab.figure("devices")
    tab.tab_to("#pin")
    keyboard.press("Enter")
    tab.tab_to("#field-machines-slider")
    keyboard.press("End")
    assert "  machines: 4000\n" in tab.yaml()
    after = tab.figure("devices")
    assert after != before
    tab.page.reload()
    assert tab.figure("devices") == after
    rows = tab.page.locator("#comparison tbody tr").all_inner_texts()
    assert rows[:2] == ["Machines\t400\t4000", f"Repair devices\t{before}\t{after}"]
    tab.audit()
    tab.tab_to("#restore-A")
    keyboard.press("Enter")
    assert (tab.figure("devices"), tab.field("machines").input_value()) == (before, "400")


def test_any_parameter_takes_any_role(open_tab, empty_server):
    tab = open_tab(empty_server)
    tab.page.click(".card >> nth=0")
    tab.settled()
    first_view = tab.page.inner_text("#main-chart h2")
    tab.page.select_option("#main-chart select", index=1)
    tab.page.click("#form-repair_rate")
    assert "  mttr: 1.428571\n" in tab.yaml()
    # The view that was picked outlasts a change of the inputs.
    assert tab.page.inner_text("#main-chart h2") != first_view
    written = {
        "list": "  machine_price: [10, 20, 40]\n",
        "range": "  machine_price: {from: 10, to: 40, points: 9}\n",
        "uncertain": "uncertain:\n  machine_price: {from: 14, to: 28}\n",
        "choose": "    machine_price: {from: 5, to: 80, points: 41}\n",
        "formula": "  machine_price: {expr: 20}\n",
        "fixed": "  machine_price: 20\n",
    }
    for role, line in written.items():
        tab.field("machine_price", "role").select_option(role)
        assert tab.yaml().count("machine_price") == (2 if role == "uncertain" else 1)
        assert line in tab.yaml()
        assert tab.settled() == "Proven optimum", tab.page.inner_text("#failure")
    chosen = tab.figure("devices")
    tab.field("devices", "role").select_option("fixed")
    assert f"  devices: {chosen}\n" in tab.yaml()
    assert tab.settled() == "Computed"
    tab.field("devices", "role").select_option("choose")
    assert tab.figure("devices") == chosen
    tab.page.click("#add-constraint")
    tab.page.select_option("#constraint-0-name", "availability")
    tab.settled()
    tab.page.select_option("#constraint-0-sign", ">=")
    tab.page.fill("#constraint-0", "0.9999")
    assert tab.settled() == "No feasible choice"


def test_an_error_stands_at_its_field_in_the_command_lines_words(open_tab, shelf_server, command, tmp_path):
    tab = open_tab(shelf_server)
    tab.settled()
    tab.field("demand").fill("-3")
    assert tab.settled() == "No answer"
    assert not tab.page.locator(".headline, .main-svg").locator("visible=true").count()
    tab.audit()
    study = shelf_server.folder / "bad.yaml"
    study.write_text(tab.download("YAML", tmp_path).read_text())
    said = command("run", study)[2].strip().removeprefix(f"error: {study}")
    assert tab.page.inner_text("#failure span") == f"spares.yaml{said}"
    assert said.endswith(f"demand: {tab.field('demand', 'error').inner_text()}")

    text = tab.yaml()
    tab.page.fill("#yaml", text + "oops: [")
    assert tab.settled() == "No answer"
    tab.page.fill("#yaml", text.replace("-3", "49"))
    assert (tab.figure("spares"), tab.field("demand").input_value()) == ("7", "49")


def test_long_work_a_hang_and_a_crash_cost_only_their_request(open_tab, shelf_server):
    tab = open_tab(shelf_server)
    tab.settled()
    tab.page.get_by_text("More inputs").click()
    tab.field("mood").select_option("slow")
    tab.page.wait_for_selector("progress[value]")
    assert not tab.page.locator(".headline").is_visible()
    tab.page.click("#cancel")
    assert tab.settled() == "Cancelled"

    tab.field("mood").select_option("hang")
    tab.page.wait_for_selector("#cancel")
    time.sleep(1)
    tab.field("mood").select_option("crash")
    assert tab.settled() == "No answer"
    assert "exit code 7" in tab.page.inner_text("#failure")
    tab.field("mood").select_option("fine")
    assert tab.figure("spares") == "20"
