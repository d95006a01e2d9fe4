// Not a module: it must run before the first paint, or a dark bridge gets a flash of white.
{
  const KEY = "ductwatch-theme";
  const root = document.documentElement;
  root.dataset.theme = matchMedia("(prefers-color-scheme: dark)").matches ? "night" : "day";
  try {
    root.dataset.theme = localStorage.getItem(KEY) ?? root.dataset.theme;
  } catch {
    // A kiosk may forbid storage; the choice then lasts until the page is loaded again.
  }

  addEventListener("DOMContentLoaded", () => {
    const button = document.getElementById("night");
    button.setAttribute("aria-pressed", root.dataset.theme === "night");
    button.addEventListener("click", () => {
      root.dataset.theme = root.dataset.theme === "night" ? "day" : "night";
      button.setAttribute("aria-pressed", root.dataset.theme === "night");
      dispatchEvent(new Event("themechange"));
      try {
        localStorage.setItem(KEY, root.dataset.theme);
      } catch {
        // As above.
      }
    });
  });
}
