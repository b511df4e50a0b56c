const body = document.querySelector("tbody");
const words = new Intl.Collator(undefined, { numeric: true });

document.querySelectorAll("th").forEach((heading, column, all) => {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    all.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const rows = [...body.rows].sort((first, second) => {
      const [a, b] = [first.cells[column], second.cells[column]];
      const empty = !a.textContent.trim() - !b.textContent.trim();
      return empty || sign * (a.dataset.n - b.dataset.n || words.compare(a.textContent, b.textContent));
    });
    body.append(...rows);
  });
});
