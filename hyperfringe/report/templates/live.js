// A page on a disk cannot ask whether its file has changed. It can load a script, which the watch renews as it runs.
function follow({ shown, pulse, silence }) {
  const [box, follows] = ["verdict", "follow"].map((id) => document.getElementById(id));
  const [look, trouble] = [box.className, document.getElementById("trouble")];
  let [touched, lastBeat, heard] = [0, undefined, 0];
  for (const kind of ["pointerdown", "keydown"]) addEventListener(kind, () => (touched = Date.now()), true);

  function say(words) {
    trouble.textContent = words && `Check. ${words}`;
    box.className = words ? "check stale" : look;
  }

  function reloadOnce(reason) {
    if (!follows.checked || history.state?.reloadedFor === reason || Date.now() - touched < 5000) return;
    history.replaceState({ ...history.state, reloadedFor: reason }, "");
    location.reload();
  }

  const stopped = "The watch has stopped, so this page is out of date. Repeat its command to go on.";
  window.onPulse = (state) => {
    if (lastBeat !== undefined && state.at !== lastBeat) heard = Date.now(); // in case the two computers' clocks differ
    lastBeat = state.at;
    say(Date.now() - Math.max(heard, 1000 * state.at) > 1000 * silence ? stopped : state.trouble);
    if (state.shown && state.shown !== shown) reloadOnce(state.shown);
  };

  function listen() {
    const script = Object.assign(document.createElement("script"), { src: `${pulse}?${Date.now()}` });
    script.onload = () => script.remove();
    script.onerror = () => {
      script.remove();
      say(stopped);
      reloadOnce(`the end of ${shown}`); // the report of the whole series may have come
    };
    document.head.append(script);
  }
  listen();
  setInterval(listen, 2000);
}
