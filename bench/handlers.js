export default (plane) => plane.register('job', () => {}, { slots: 100 });
