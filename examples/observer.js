// Prints what a server does, as it happens. It reads COFFERDAM_URL and COFFERDAM_API_KEY:
//   COFFERDAM_API_KEY=$(cat ~/.local/share/cofferdam/admin.key) node examples/observer.js
import { Client } from 'cofferdam';

const events = await new Client().events({
  events: ['task.completed', 'task.failed', 'breaker.*', 'worker.*'],
});
console.log('Watching. Press Ctrl-C to stop.');

for await (const event of events) {
  const subject = 'id' in event ? `${event.type} ${event.id}` : (event.breaker ?? event.worker);
  const outcome = event.result
    ? JSON.stringify(event.result.error ?? event.result.value ?? event.result.exitCode)
    : '';
  console.log(event.at, event.event, subject, outcome);
}
