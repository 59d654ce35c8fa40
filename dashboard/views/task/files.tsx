import type { Result } from '../../../src/api/task.ts';
import { download, taskPath } from '../../api.ts';
import { bytes, escapeControls, NONE } from '../../format.ts';
import { Action } from '../../ui/action.tsx';
import { Card } from '../../ui/layout.tsx';
import { Table } from '../../ui/table.tsx';

/** A file that was not kept has a `why` in place of its size and hash. */
interface FileRow {
  path: string;
  size?: number;
  sha256?: string;
  why?: string;
}

function save(id: string, path: string): Promise<void> {
  const parts = path.split('/');
  return download(
    escapeControls(parts.at(-1) ?? path),
    `${taskPath(id)}/files/${parts.map(encodeURIComponent).join('/')}`,
  );
}

export function Files({ id, result: { files = [], omittedFiles = [] } }: { id: string; result: Result }) {
  const rows: FileRow[] = [...files, ...omittedFiles];
  if (rows.length === 0) return null;
  return (
    <Card title="Output files">
      <Table
        rows={rows}
        keyOf={({ path }) => path}
        step={20}
        columns={[
          {
            name: 'Path',
            kind: 'wide',
            cell: ({ path, why }) => (
              <>
                <code>{escapeControls(path)}</code>
                {why && <small class="problem">Left out: {why}</small>}
              </>
            ),
          },
          {
            name: 'SHA-256',
            isMinor: true,
            cell: ({ sha256 }) => <code title={sha256}>{sha256?.slice(0, 12) ?? NONE}</code>,
          },
          { name: 'Size', kind: 'figure', cell: ({ size }) => bytes(size) },
          {
            name: 'Actions',
            kind: 'buttons',
            cell: ({ path, why }) =>
              !why && (
                <Action run={() => save(id, path)} target={escapeControls(path)}>
                  Download
                </Action>
              ),
          },
        ]}
      />
    </Card>
  );
}
