// A task type of your own. Start it with:  cofferdam serve --handlers examples/handlers.js
// Then:  echo '{"type": "word-count", "payload": {"text": "one two one"}}' | cofferdam submit --wait
import { DoNotRetry } from 'cofferdam';
import * as z from 'zod';

/** @param {import('cofferdam').ControlPlane} plane */
export default function (plane) {
  plane.register(
    'word-count',
    ({ text }, { logger, progress }) => {
      const words = text.toLowerCase().match(/\p{L}+/gu);
      if (!words) throw new DoNotRetry('The text has no words.');
      progress({ words: words.length });
      logger.info({ words: words.length }, 'counting');

      const counts = new Map();
      for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
      return [...counts].sort(([, a], [, b]) => b - a);
    },
    { schema: z.object({ text: z.string() }), slots: 4, timeout: '10s' },
  );
}
