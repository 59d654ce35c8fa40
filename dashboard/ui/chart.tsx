import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { localTime } from '../format.ts';

/** A canvas does not follow the CSS theme, so these colours work on both a light and a dark background. */
const COLORS = { teal: '#1499b5', violet: '#8b7bf0', red: '#e5534b' };
const LABEL_COLOR = '#7b8594';
const GRID_COLOR = '#7b859426';
const HEIGHT_PX = 150;

export interface Series {
  label: string;
  color: keyof typeof COLORS;
  values: (number | null)[];
  /** The figure for the whole span, which is shown while the cursor is not on a point. */
  summary: string;
}

interface ChartProps {
  /** The time of each point, in milliseconds. The times must be evenly spaced. */
  times: number[];
  series: Series[];
  kind: 'bars' | 'lines';
  format(value: number | null | undefined): string;
}

export function Chart(props: ChartProps) {
  const { times, series, format } = props;
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const initialProps = useRef(props);
  const [hoveredIndex, setHoveredIndex] = useState<number>();

  useLayoutEffect(() => {
    const element = frame.current as HTMLDivElement;
    const newPlot = new uPlot(optionsFor(initialProps.current, element, setHoveredIndex), [[]], element);
    const observer = new ResizeObserver(() =>
      newPlot.setSize({ width: element.clientWidth, height: HEIGHT_PX }),
    );
    observer.observe(element);
    plot.current = newPlot;
    return () => {
      observer.disconnect();
      newPlot.destroy();
    };
  }, []);
  useLayoutEffect(
    () => plot.current?.setData([times, ...series.map(({ values }) => values)]),
    [times, series],
  );

  const time = hoveredIndex === undefined ? undefined : times[hoveredIndex];
  return (
    <figure class="chart">
      <figcaption>
        {series.map(({ label, color, values, summary }) => (
          <p key={label}>
            <strong>{hoveredIndex === undefined ? summary : format(values[hoveredIndex])}</strong>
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
  onHover: (index?: number) => void,
): uPlot.Options {
  const axis = {
    stroke: LABEL_COLOR,
    font: `11px ${getComputedStyle(element).fontFamily}`,
    ticks: { show: false },
  };
  const seriesStyle = (color: string): uPlot.Series =>
    kind === 'bars'
      ? { fill: color, width: 0, paths: uPlot.paths.bars?.({ size: [0.75, 24] }), points: { show: false } }
      : { stroke: color, width: 1.5, spanGaps: true, points: { show: true, size: 3, fill: color } };
  return {
    width: element.clientWidth,
    height: HEIGHT_PX,
    ms: 1,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [({ cursor }) => onHover(cursor.idx ?? undefined)] },
    scales: {
      x: { range: ({ data: [times] }, min, max) => withMargin(min, max, times.length) },
      y: { range: (_plot, _min, max) => [0, max ? max * 1.1 : 1] },
    },
    axes: [
      {
        ...axis,
        size: 28,
        space: 70,
        grid: { show: false },
        values: (_plot, ticks) => ticks.map(formatTimeTick),
      },
      {
        ...axis,
        size: (_plot, labels) => 18 + 6.5 * Math.max(2, ...(labels ?? []).map(({ length }) => length)),
        space: 32,
        grid: { stroke: GRID_COLOR, width: 1 },
        values: (plot, at) => at.map((value) => (isMeaningfulTick(plot, value) ? format(value) : '')),
      },
    ],
    series: [{}, ...series.map(({ color }) => seriesStyle(COLORS[color]))],
  };
}

/** Adds half a step at each end of the range, so that the outer bars are not cut off. */
function withMargin(min: number, max: number, count: number): [number, number] {
  const half = (max - min) / Math.max(1, count - 1) / 2;
  return [min - half, max + half];
}

/** A tick at a fraction gets no label if all the values are whole numbers, as counts are. */
const isMeaningfulTick = ({ data: [, values = []] }: uPlot, tick: number) =>
  Number.isInteger(tick) || [...values].some((value) => value && !Number.isInteger(value));

/** Shows the time of day, or the date if the time is midnight. */
function formatTimeTick(time: number): string {
  const clock = localTime(time).slice(11, 16);
  return clock === '00:00'
    ? new Date(time).toLocaleDateString('en', { month: 'short', day: 'numeric' })
    : clock;
}
