// Changes to Sphinx's search. finding.py puts the list ENTRIES before this.
const unaccented = (text) => text.normalize("NFKD").replace(/\p{Mark}/gu, "");
const nameKey = (text) => unaccented(text).toLowerCase().replace(/[^a-z0-9]/g, "");
const sphinx = { ...Search };

// Accents count neither in the query nor in the index.
Search.query = (query) => {
  for (const index of [Search._index.terms, Search._index.titleterms]) {
    for (const word of Object.keys(index)) {
      const plain = unaccented(word);
      if (plain === word) continue;
      const stem = new Stemmer().stemWord(plain);
      index[stem] = [index[stem] ?? [], index[word]].flat();
    }
  }
  sphinx.query(unaccented(query));
};

// The best result is the last.
Search._performSearch = (query, ...rest) => {
  const having = (part) => ENTRIES.filter(([names]) => nameKey(query) && names.some((name) => nameKey(part(name)) === nameKey(query)));
  const exact = having((name) => name);
  const named = exact.length ? exact : having((name) => name.split(" ")[0]).slice(0, 2); // as in "Bühlmann"
  const first = named.map(([, page, anchor, title, text]) => [page, title, anchor && `#${anchor}`, text, 1000, ""]);
  const others = sphinx._performSearch(query, ...rest);
  return [...others.filter(([page, , anchor]) => !first.some((one) => one[0] === page && one[2] === anchor)), ...first];
};

// A snippet is prose, without formulas or code.
Search.htmlToText = (text, anchor) => {
  const page = new DOMParser().parseFromString(text, "text/html");
  for (const node of page.querySelectorAll(".cell, div.math, .onlyprint, .header-article-items")) node.remove();
  for (const node of page.querySelectorAll("span.math")) node.textContent = node.textContent.match(/^\\\(([\w.]+)\\\)$/)?.[1] ?? "…";
  return sphinx.htmlToText(page.documentElement.outerHTML, anchor);
};
