// The longest region name, so that sizes err on the large side.
const PSEUDO = { 'AWS::Partition': 'aws', 'AWS::Region': 'ap-southeast-1', 'AWS::AccountId': '123456789012' };

/** Fills in what CloudFormation would. A resource's ARN becomes `<LogicalId>`, padded to a real one's length. */
export function resolved(resources) {
  return JSON.parse(JSON.stringify(resources), (_key, value) => {
    if (typeof value?.['Fn::Sub'] === 'string')
      return value['Fn::Sub'].replace(/\$\{([^}]+)\}/g, (_all, name) => PSEUDO[name]);
    const id = value?.Ref ?? value?.['Fn::GetAtt']?.[0];
    return id ? (PSEUDO[id] ?? standIn(id)) : value;
  });
}

export const standIn = (id) => `<${id}>`.padEnd(100, '.');

export const ofType = (resources, type) =>
  Object.values(resources).flatMap(({ Type, Properties }) => (Type === type ? Properties : []));

export const statementsOf = (role) =>
  role.Properties.Policies.flatMap(({ PolicyDocument }) => PolicyDocument.Statement);

const matches = (pattern, arn) =>
  new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`).test(arn);

export function allows(role, action, arn) {
  return statementsOf(role).some(
    ({ Effect, Action, Resource }) =>
      Effect === 'Allow' &&
      Action.includes(action) &&
      [Resource].flat().some((pattern) => matches(pattern, arn)),
  );
}
