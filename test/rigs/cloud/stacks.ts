import {
  CloudFormationClient,
  DescribeStacksCommand,
  GetTemplateCommand,
  ListStackResourcesCommand,
  type Stack as DescribedStack,
} from '@aws-sdk/client-cloudformation';
import type { ClientConfig } from '../../../lib/aws/client-config.ts';
import type { Template } from '../../../stack/template.ts';

export interface Stack {
  id: string;
  name: string;
  status: string;
  template: Template;
  /** By logical id, with the parameters' values. moto has none for the types that it skips. */
  physicalIds: Map<string, string>;
}

/** The properties of each resource of a type. */
export function declared<Properties>({ template }: Stack, type: string): Properties[] {
  return Object.values(template.Resources).flatMap(({ Type, Properties }) =>
    Type === type ? (Properties as Properties) : [],
  );
}

/** What is deployed, as moto has it. Each invocation and delivery asks, so it is remembered until a stack changes. */
export class Stacks {
  private readonly client: CloudFormationClient;
  private known: Promise<Stack[]> | undefined;

  constructor(config: ClientConfig) {
    this.client = new CloudFormationClient(config);
  }

  all(): Promise<Stack[]> {
    return (this.known ??= this.read());
  }

  async named(name: string): Promise<Stack | undefined> {
    return (await this.all()).find((stack) => stack.name === name);
  }

  forget(): void {
    this.known = undefined;
  }

  private async read(): Promise<Stack[]> {
    const { Stacks = [] } = await this.client.send(new DescribeStacksCommand());
    return Promise.all(Stacks.map((stack) => this.readOne(stack)));
  }

  private async readOne(described: DescribedStack): Promise<Stack> {
    const { StackId: id = '', StackName = '', StackStatus: status = '', Parameters = [] } = described;
    const { TemplateBody = '{}' } = await this.client.send(new GetTemplateCommand({ StackName }));
    const { StackResourceSummaries = [] } = await this.client.send(
      new ListStackResourcesCommand({ StackName }),
    );
    const ids = StackResourceSummaries.map(
      ({ LogicalResourceId = '', PhysicalResourceId = '' }) =>
        [LogicalResourceId, PhysicalResourceId] as const,
    );
    const template = { Resources: {}, ...(JSON.parse(TemplateBody) as Partial<Template>) };
    const values = Parameters.map(
      ({ ParameterKey = '', ParameterValue = '' }) => [ParameterKey, ParameterValue] as const,
    );
    return { id, name: StackName, status, template, physicalIds: new Map([...ids, ...values]) };
  }
}
