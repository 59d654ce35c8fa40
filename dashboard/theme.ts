const STORAGE_KEY = 'cofferdam.theme';
const { dataset } = document.documentElement;

export function restoreTheme(): void {
  dataset.theme = localStorage.getItem(STORAGE_KEY) ?? '';
}

/** Toggles between the opposite of the system's theme and following the system's theme. */
export function switchTheme(): void {
  const opposite = matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark';
  localStorage.setItem(STORAGE_KEY, dataset.theme === opposite ? '' : opposite);
  restoreTheme();
}
