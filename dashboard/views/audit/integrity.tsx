import type { AuditStatus, Verification } from '../../../src/api/audit-reports.ts';
import { fetchJson, LONG_DEADLINE } from '../../api.ts';
import { number, plural } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { Store, useStore } from '../../store.ts';
import { Action } from '../../ui/action.tsx';
import { Card, Facts } from '../../ui/layout.tsx';
import { Loaded } from '../../ui/states.tsx';
import { Badge, Time } from '../../ui/values.tsx';

/** Verifying reads the whole log, so it runs only on request, and its result is kept when the view closes. */
const lastVerification = new Store<(Verification & { at: string }) | undefined>(undefined);

async function verify(): Promise<void> {
  const verification = await fetchJson<Verification>('POST', '/api/v1/audit/verify', LONG_DEADLINE);
  lastVerification.set({ ...verification, at: new Date().toISOString() });
}

export function Integrity() {
  const status = useGet<AuditStatus>('/api/v1/audit/status', {}, 10_000);
  return (
    <Card title="Integrity" actions={<Action run={verify}>Verify now</Action>}>
      <Loaded from={status}>
        {({ checkpoint, publicKey, sinks }) => (
          <Facts
            of={{
              Verification: <VerificationResult />,
              Sealed: checkpoint && (
                <>
                  Up to event {number(checkpoint.last)}, <Time at={checkpoint.timestamp} />
                </>
              ),
              'Public key': <code>{publicKey}</code>,
              ...Object.fromEntries(
                sinks.map(({ name, lag, error }) => [
                  `Copy to ${name}`,
                  [lag ? `${plural(lag, 'event')} behind` : 'Up to date', error].filter(Boolean).join(': '),
                ]),
              ),
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}

function VerificationResult() {
  const last = useStore(lastVerification);
  if (!last) return <>Not run from this page yet. It checks every event against its signed checkpoint.</>;
  const { ok, first, problem, at } = last;
  return (
    <span role="status">
      <Badge status={ok ? 'verified' : 'broken'} />{' '}
      {problem
        ? `${problem.message} Compare it with an export or a checkpoint that was kept elsewhere.`
        : `Events ${number(first)} to ${number(last.last)} are as they were sealed.`}{' '}
      Checked <Time at={at} />.
    </span>
  );
}
