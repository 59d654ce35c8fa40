import type { HourlyUsage } from '../../src/api/audit-reports.ts';
import type { Page } from '../../src/api/page.ts';
import { fetchJson } from '../api.ts';
import { dollars, duration, number, percent } from '../format.ts';
import { usePoll } from '../poll.ts';
import { useAllTenants } from '../principal.ts';
import { hrefWith, type Query, useRoute } from '../route.ts';
import { Chart, type Series } from '../ui/chart.tsx';
import { Tabs } from '../ui/filters.tsx';
import { Card, View } from '../ui/layout.tsx';
import { Empty, Loaded } from '../ui/states.tsx';
import { Table } from '../ui/table.tsx';
import { Meter } from '../ui/values.tsx';

const HOUR = 3_600_000;
const SPANS = new Map([
  ['', { label: '24 hours', hours: 24 }],
  ['7d', { label: '7 days', hours: 7 * 24 }],
  ['30d', { label: '30 days', hours: 30 * 24 }],
]);

const FIGURES = ['count', 'cpuSeconds', 'memorySeconds', 'costUsd'] as const;
type UsageTotals = Record<(typeof FIGURES)[number], number>;

interface UsageReport {
  times: number[];
  byHour: Map<number, UsageTotals>;
  byTenant: Map<string, UsageTotals>;
}

function addRow<Key>(totals: Map<Key, UsageTotals>, key: Key, row: UsageTotals): void {
  const sums = totals.get(key) ?? { count: 0, cpuSeconds: 0, memorySeconds: 0, costUsd: 0 };
  for (const figure of FIGURES) sums[figure] += row[figure];
  totals.set(key, sums);
}

/** Sums each page as it comes, since there is a row for every tenant in every hour. */
async function loadReport(
  hours: number,
  tenant: string | undefined,
  signal: AbortSignal,
): Promise<UsageReport> {
  const start = (Math.floor(Date.now() / HOUR) - hours + 1) * HOUR;
  const times = Array.from({ length: hours }, (_, index) => start + index * HOUR);
  const report: UsageReport = { times, byHour: new Map(), byTenant: new Map() };
  const query: Query = { tenant, since: new Date(start).toISOString(), limit: 1000 };
  do {
    const { items, nextCursor } = await fetchJson<Page<HourlyUsage>>('GET', '/api/v1/usage', {
      query,
      signal,
    });
    for (const row of items) {
      addRow(report.byHour, Date.parse(row.hour), row);
      addRow(report.byTenant, row.tenant, row);
    }
    query.cursor = nextCursor ?? undefined;
  } while (query.cursor);
  return report;
}

export function Usage() {
  const allTenants = useAllTenants();
  const { span = '', tenant = allTenants } = useRoute().query;
  const hours = SPANS.get(span)?.hours ?? 24;
  const report = usePoll(`${hours} ${tenant}`, (signal) => loadReport(hours, tenant, signal), 60_000);
  return (
    <View
      title="Usage"
      note={
        tenant !== allTenants && (
          <small>
            of {tenant} · <a href={hrefWith({ tenant: undefined })}>show all</a>
          </small>
        )
      }
      actions={
        <Tabs name="span" label="Span" options={[...SPANS].map(([value, { label }]) => [value, label])} />
      }
    >
      <Loaded from={report}>
        {(value) => (
          <>
            <div class="columns charts">
              <HourlyChart
                of={value}
                title="Attempts"
                label="ended"
                figure="count"
                color="teal"
                format={number}
              />
              <HourlyChart
                of={value}
                title="CPU time"
                label="used"
                figure="cpuSeconds"
                color="violet"
                format={seconds}
              />
              <HourlyChart
                of={value}
                title="Cost"
                label="estimated"
                figure="costUsd"
                color="teal"
                format={dollars}
              />
            </div>
            <Tenants {...value} />
          </>
        )}
      </Loaded>
    </View>
  );
}

const seconds = (figure?: number | null) => duration(figure && figure * 1000);

const totalOf = (totals: Map<unknown, UsageTotals>, figure: keyof UsageTotals) =>
  [...totals.values()].reduce((total, sums) => total + sums[figure], 0);

interface HourlyChartProps {
  of: UsageReport;
  title: string;
  label: string;
  figure: keyof UsageTotals;
  color: Series['color'];
  format: typeof number;
}

function HourlyChart({ of: { times, byHour }, title, label, figure, color, format }: HourlyChartProps) {
  const values = times.map((time) => byHour.get(time)?.[figure] ?? 0);
  const series = { label, color, values, summary: format(totalOf(byHour, figure)) };
  return (
    <Card title={title} note="per hour">
      <Chart kind="bars" times={times} format={format} series={[series]} />
    </Card>
  );
}

function Tenants({ byTenant }: UsageReport) {
  const cost = totalOf(byTenant, 'costUsd');
  const rows = [...byTenant].map(([tenant, sums]) => ({ tenant, ...sums }));
  return (
    <Card title="By tenant">
      <Table
        rows={rows.sort((a, b) => b.costUsd - a.costUsd)}
        keyOf={({ tenant }) => tenant}
        empty={
          <Empty title="Nothing was used in this span">
            Pick a longer one, or <a href="#/run">run a snippet</a>. An attempt counts once it ends.
          </Empty>
        }
        columns={[
          { name: 'Tenant', cell: ({ tenant }) => <a href={hrefWith({ tenant })}>{tenant}</a> },
          { name: 'Attempts', kind: 'figure', cell: ({ count }) => number(count) },
          { name: 'CPU time', kind: 'figure', cell: ({ cpuSeconds }) => seconds(cpuSeconds) },
          {
            name: 'Memory',
            kind: 'figure',
            isMinor: true,
            cell: ({ memorySeconds }) => `${number(memorySeconds)} MiB·s`,
          },
          { name: 'Cost', kind: 'figure', cell: ({ costUsd }) => dollars(costUsd) },
          {
            name: 'Share of cost',
            kind: 'figure',
            isMinor: true,
            cell: ({ costUsd }) => (
              <Meter value={costUsd} of={cost} label={percent(cost ? costUsd / cost : null)} />
            ),
          },
        ]}
      />
    </Card>
  );
}
