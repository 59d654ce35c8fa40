const PATHS = {
  pulse: 'M2 10h3l3-6 4 12 3-6h3',
  list: 'M7 5h10M7 10h10M7 15h10M3 5h.5M3 10h.5M3 15h.5',
  prompt: 'm3 5 5 5-5 5m8 0h6',
  box: 'm10 2 7 4v8l-7 4-7-4V6zM3 6l7 4 7-4m-7 4v8',
  clock: 'M10 2.5a7.5 7.5 0 1 0 0 15 7.5 7.5 0 0 0 0-15zM10 6v4l3 2',
  shield: 'm10 2 6.5 2.5V10c0 4-3 6.5-6.5 8-3.5-1.5-6.5-4-6.5-8V4.5zM7 10l2 2 4-4',
  bars: 'M4 17v-6m6 6V3m6 14V8',
  contrast: 'M10 3a7 7 0 1 0 0 14 7 7 0 0 0 0-14zv14m2.5-13v12m2.5-10.5v9',
  leave: 'M8 3H4v14h4m1-7h8m-3-3 3 3-3 3',
};

export function Icon({ name }: { name: keyof typeof PATHS }) {
  return (
    <svg class="icon" viewBox="0 0 20 20" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

export function Brand() {
  return (
    <div class="brand">
      <img src="dashboard/icon.svg" alt="" width={26} height={26} />
      Cofferdam
    </div>
  );
}
