import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { localTime } from '../format.ts';

/** A canvas knows no theme, so each of these reads well on both light and dark. */
const COLORS = { teal: '#1499b5', violet: '#8b7bf0', red: '#e5534b' };
const [LABELS, GRID] = ['#7b8594', '#7b859426'];
const HEIGHT = 150;

export interface Series {
  label: string;
  color: keyof typeof COLORS;
  values: (number | null)[];
  /** What stands for the whole span, while no one point is picked. */
  summary: string;
}

interface ChartProps {
  /** In milliseconds, evenly spaced. */
  times: number[];
  series: Series[];
  kind: 'bars' | 'lines';
  format(value: number | null | undefined): string;
}

export function Chart(props: ChartProps) {
  const { times, series, format } = props;
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const first = useRef(props);
  const [picked, pick] = useState<number>();

  useLayoutEffect(() => {
    const element = frame.current as HTMLDivElement;
    const made = new uPlot(optionsFor(first.current, element, pick), [[]], element);
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, []);
  useLayoutEffect(
    () => plot.current?.setData([times, ...series.map(({ values }) => values)]),
    [times, series],
  );

  const time = picked === undefined ? undefined : times[picked];
  return (
    <figure class="chart">
      <figcaption>
        {series.map(({ label, color, values, summary }) => (
          <p key={label}>
            <strong>{picked === undefined ? summary : format(values[picked])}</strong>
            <small>
              <i style={{ background: COLORS[color] }} />
              {label}
            </small>
          </p>
        ))}
        {time !== undefined && <time>{localTime(time)}</time>}
      </figcaption>
      <div ref={frame} aria-hidden="true" />
    </figure>
  );
}

function optionsFor(
  { series, kind, format }: ChartProps,
  element: HTMLElement,
  pick: (index?: number) => void,
): uPlot.Options {
  const axis = {
    stroke: LABELS,
    font: `11px ${getComputedStyle(element).fontFamily}`,
    ticks: { show: false },
  };
  const look = (color: string): uPlot.Series =>
    kind === 'bars'
      ? { fill: color, width: 0, paths: uPlot.paths.bars?.({ size: [0.75, 24] }), points: { show: false } }
      : { stroke: color, width: 1.5, spanGaps: true, points: { show: true, size: 3, fill: color } };
  return {
    width: element.clientWidth,
    height: HEIGHT,
    ms: 1,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => pick(cursor.idx ?? undefined)] },
    scales: {
      x: { range: ({ data: [times] }, min, max) => withMargin(min, max, times.length) },
      y: { range: (_plot, _min, max) => [0, max ? max * 1.1 : 1] },
    },
    axes: [
      { ...axis, size: 28, space: 70, grid: { show: false }, values: (_plot, ticks) => ticks.map(tickOf) },
      {
        ...axis,
        size: (_plot, labels) => 18 + 6.5 * Math.max(2, ...(labels ?? []).map(({ length }) => length)),
        space: 32,
        grid: { stroke: GRID, width: 1 },
        values: (plot, at) => at.map((value) => (isOnScale(plot, value) ? format(value) : '')),
      },
    ],
    series: [{}, ...series.map(({ color }) => look(COLORS[color]))],
  };
}

/** Half a step at each end, so that the outer bars are whole. */
function withMargin(min: number, max: number, count: number): [number, number] {
  const half = (max - min) / Math.max(1, count - 1) / 2;
  return [min - half, max + half];
}

/** There is no half an attempt. */
const isOnScale = ({ data: [, values = []] }: uPlot, tick: number) =>
  Number.isInteger(tick) || [...values].some((value) => value && !Number.isInteger(value));

/** The time of day, or at midnight the date. */
function tickOf(time: number): string {
  const clock = localTime(time).slice(11, 16);
  return clock === '00:00'
    ? new Date(time).toLocaleDateString('en', { month: 'short', day: 'numeric' })
    : clock;
}
