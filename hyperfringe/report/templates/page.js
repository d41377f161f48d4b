// A plot is laid out for the screen and cannot follow the paper's width in time, so a picture of it is printed.
addEventListener("beforeprint", () => {
  for (const view of Bokeh.index.roots) {
    const { canvas } = view.export();
    const picture = Object.assign(document.createElement("canvas"), { width: canvas.width, height: canvas.height, className: "printed" });
    picture.getContext("2d").drawImage(canvas, 0, 0);
    picture.style.width = `${view.el.offsetWidth}px`;
    view.el.parentElement.after(picture);
  }
});
addEventListener("afterprint", () => document.querySelectorAll(".printed").forEach((picture) => picture.remove()));

for (const button of document.querySelectorAll(".copyable button")) {
  button.addEventListener("click", () => {
    getSelection().selectAllChildren(button.previousElementSibling);
    button.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl-C"; // a file may not use the clipboard's own interface
  });
}
