const ITEM = 'cofferdam.theme';
const { dataset } = document.documentElement;

export function restoreTheme(): void {
  dataset.theme = localStorage.getItem(ITEM) ?? '';
}

/** Switching back to the system's theme goes back to following it. */
export function switchTheme(): void {
  const opposite = matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark';
  localStorage.setItem(ITEM, dataset.theme === opposite ? '' : opposite);
  restoreTheme();
}
